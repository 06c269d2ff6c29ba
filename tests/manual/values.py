"""What the reader of the manual supplies: their own files, and a value for each flag.

A new example or flag needs an entry here only if its test says so.
"""

import json

from fairmesh_lab.lab.layout import INTERNET_ADDRESS
from tests.data import ROOT
from tests.network import formats, samples

VILLAGE = (ROOT / "examples" / "village.json").read_text()
HAMLET = """id,x_m,y_m,gateway,uplink_mbps
station,0,0,yes,50
mill,150,20,,
school,300,0,,

source,target,capacity_mbps
station,mill,40
mill,school,30
"""

# Files that the manual takes its reader to have.
FILES = {
    "network.json": VILLAGE,
    "sites.json": VILLAGE,
    "meshviewer.json": json.dumps(samples.MESHVIEWER),
    "olsr.json": json.dumps(samples.JSONINFO),
    "nodes.json": json.dumps(formats.NODES_JSON),
    "graph.json": json.dumps(formats.GRAPH_JSON),
    "barn.dump": formats.BABELD_BARN,
    "mill.dump": formats.BABELD_MILL,
    "etc/fairmesh/agent.toml": (ROOT / "examples" / "agent-router.toml").read_text(),
    # For the flags below.
    "hamlet.csv": HAMLET,
    "more-links.csv": "source,target,capacity_mbps\nstation,school,5\n",
    "scenario.json": '{"duration_s": 1, "events": [{"at_s": 0.5, "do": "restore", "uplink": "station"}]}',
}
# What has to be run before a call with this word.
FIRST = {
    "rollback": "fairmesh apply live-plan.json",
    "hamlet-plan.json": "fairmesh plan deadlines hamlet.csv --output hamlet-plan.json",
    "live-plan.json": "fairmesh plan forest --live --output live-plan.json",
    "fairmesh.zip": "fairmesh backup fairmesh.zip",
}
# Words that stand for the reader's own.
PLACEHOLDERS = {
    "A": "school",
    "B": "mill",
    "NAME": "school",
    "ROUTER": "school",
    "ADDRESS": INTERNET_ADDRESS[4],
}

# Added to every call of a command that takes them, to keep it short and in the test's own folder.
# Keys here and below are a flag or an argument, alone or after its command or program.
ALWAYS = {
    "--time-limit": "3",
    "--controller": "{controller_url}",
    "--token-file": "{controller_dir}/token",
    "--config-dir": "mosquitto",
    "--lab": "{lab_number}",
    "--wait": "0",
    "fairmesh-lab run --controller": None,
    "fairmesh-lab run --settle": "5",
    "fairmesh-lab run --duration": "1",
    "fairmesh-lab faults --count": "2",
    # One demo is enough for the manual and for this flag.
    "fairmesh-lab demo --keep": "",
}
NOT_RUN = {"fairmesh-lab bench": "it takes an hour"}

AS_IN_THE_MANUAL = object()
"""For a flag that an example gives, and that would need a slow call of its own."""

# For the flags and arguments whose declaration suggests no value, or an unsuitable one.
VALUES = {
    "network": "hamlet.csv",
    "network_file": "hamlet.csv",
    "sites_file": "hamlet.csv",
    "plan_file": "hamlet-plan.json",
    "plan": "live-plan.json",
    "node_id": "school",
    "router": "school",
    "name": "school",
    "gateway": "station",
    "a": "school",
    "b": "mill",
    "fairmesh import file": "hamlet.csv",
    "fairmesh backup file": "backup.zip",
    "fairmesh restore file": "fairmesh.zip",
    "fairmesh-lab bench suites": "agents",
    "--output": "output",
    "--report": "report.html",
    "--csv": "tables.csv",
    "--plot": "plot.svg",
    "--save-network": "saved.json",
    "--gateway": "station",
    "--demand-mbps": "0.5",
    "--capacity-mbps": "20",
    "--uplink-mbps": "50",
    "--links": "more-links.csv",
    "--radio": "omni-5ghz",
    "--terrain": "terrain.tif",
    "--channel": "36",
    "--graph": "1",
    "--format": "csv",
    "--encoding": "cp1252",
    "--network": "hamlet.csv",
    "--scenario": "scenario.json",
    "--routers": "9",
    "--gateways": "2",
    "--max-hops": "4",
    "--objective": "flow",
    "--fairness": "0.5",
    "--budget": "1",
    "--max-delay-ms": "40",
    "--max-jitter-ms": "40",
    "--packet-bytes": "1000",
    "--relay-mbps": "100",
    "--access-mbps": "100",
    "--configs": '[{"name": "dsl", "uplink_mbps": 50, "cost": 1}]',
    "--clients": '[{"id": "phone", "demand_mbps": 1, "rates_mbps": {"mill": 20}}]',
    "--channels": "3",
    "--rates": "links",
    "--interference-m": "100",
    "--backbone": '{"power_dbm": 30}',
    "--local": '{"power_dbm": 20}',
    "--slots": "16",
    "--rate-mbps": "24",
    "--sinr-threshold": "10",
    "--tx-power-mw": "10",
    "--noise-mw": "1e-10",
    "--path-loss-exponent": "2.8",
    "--frame-ms": "4",
    "--interference-hops": "2",
    "--conflicts": '[[["station", "mill"], ["mill", "school"]]]',
    "--burst-kbit": "2",
    "--deadline-ms": "100",
    "--flows": '[{"id": "camera", "source": "school", "rate_mbps": 1}]',
    "--state-dir": "state",
    "--key-file": "{controller_dir}/control.key",
    "--username": "controller",
    "--password-file": "{controller_dir}/token",
    "--ca-file": "{controller_dir}/mosquitto/ca.crt",
    "--cert-file": "{controller_dir}/mosquitto/broker.crt",
    "--cert-key-file": "{controller_dir}/mosquitto/broker.key",
    "--replan-gain": "0.1",
    "--host": "127.0.0.1",
    "--bind": "127.0.0.1",
    "--port": "8883",
    "--topic": "village",
    "--remove": "mill",
    "fairmesh backup --state-dir": "{controller_dir}",
    "fairmesh controller --broker": "mqtts://127.0.0.1",
    "--plan": "hamlet-plan.json",
    "--origin": "45.5,-30.25",
    "--to": "kml",
    "--allowed": "36,40,44",
    "--radios": "2",
    "fairmesh design --budget": "5000",
    "--schedules": "schedules",
    "fairmesh design --configs": "configs",
    "fairmesh-lab run --configs": AS_IN_THE_MANUAL,
    "--cores": "1",
    "--results": ".",
    "--real": "examples",
    "--release": "HEAD",
    "--release-seeds": "1",
    "--release-on": "school",
    "--scale": "2",
    "--seed": "1",
    "--jobs": "1",
    "--load": "0.5",
    "--duration": "5",
    "address": INTERNET_ADDRESS[4],
    "targets": INTERNET_ADDRESS[4],
    "--config": "/run/fairmesh.toml",
    "fairmesh-agent check --config": "etc/fairmesh/agent.toml",
    "fairmesh-agent --state-dir": "{agent_state_dir}",
}
# What a command cannot do without on the hamlet.
NEEDED = {"fairmesh plan channels": ["--allowed", "36,40"]}
# Flags that get a call of their own, with this in place of the hamlet's file.
APART = {"--graph": ["collection.json"], "--live": [], "--sites": [], "--remove": []}
