"""Send records to a daemon, and hear its alarms. Of other packages it needs numpy and pyzmq only.

Like a ZeroMQ socket, each object here belongs to one thread at a time.
"""

from streamcpd.client.producer import Producer
from streamcpd.client.subscriber import AlarmMessage, Subscriber

__all__ = ["AlarmMessage", "Producer", "Subscriber"]
