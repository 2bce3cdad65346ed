"""Act on each alarm: python examples/subscriber.py [ENDPOINT]"""

import sys

from streamcpd.client import Subscriber

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5571"

# This starts with the alarms that the daemon already has. To go on from an earlier run, store the
# Subscriber's `position` and pass it as `after`; for new alarms only, pass after="latest".
for alarm in Subscriber(endpoint):
    channels = alarm.channel_names or alarm.channels
    print(f"{alarm.id}: {alarm.stream} changed at sample {alarm.sample} in {channels}", flush=True)
