"""The ZeroMQ sockets that the daemon binds: who may use them, and the alarms going out."""
