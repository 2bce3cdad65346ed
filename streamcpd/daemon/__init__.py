"""The daemon.

One process receives, journals and publishes; each stream is tested in a worker process of its own.

    inputs -> stream (intake, backlog) -> feeder -> worker (features, Monitor, snapshots)
                                          feeder -> journal -> publisher
                                          feeder -> state -> metrics, status -> web
"""
