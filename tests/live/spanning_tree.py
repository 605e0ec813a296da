"""A hub with os-ken's spanning tree and short timers, as a program: python spanning_tree.py PORT.

Its timers need eventlet, so it runs on the older os-ken of Faucet's environment.
"""

import sys

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event, ofp_handler
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub, stplib
from os_ken.ofproto import ofproto_v1_3 as openflow
from os_ken.ofproto import ofproto_v1_3_parser as messages


class Hub(OSKenApp):
    OFP_VERSIONS = (openflow.OFP_VERSION,)
    _CONTEXTS = {"stplib": stplib.Stp}  # noqa: RUF012

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        timers = {"hello_time": 1, "fwd_delay": 2, "max_age": 6}
        options["stplib"].set_config({n: {"bridge": timers | {"priority": 0x1000 * n}} for n in (1, 2, 3)})

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def greet(self, event):
        everything = messages.OFPActionOutput(openflow.OFPP_CONTROLLER, openflow.OFPCML_NO_BUFFER)
        apply = messages.OFPInstructionActions(openflow.OFPIT_APPLY_ACTIONS, [everything])
        event.msg.datapath.send_msg(messages.OFPFlowMod(event.msg.datapath, priority=0, instructions=[apply]))

    @set_ev_cls(stplib.EventPacketIn, MAIN_DISPATCHER)
    def flood(self, event):
        request, action = event.msg, messages.OFPActionOutput(openflow.OFPP_FLOOD)
        request.datapath.send_msg(
            messages.OFPPacketOut(
                request.datapath, openflow.OFP_NO_BUFFER, request.match["in_port"], [action], request.data
            )
        )

    @set_ev_cls(stplib.EventPortStateChange, MAIN_DISPATCHER)
    def tell(self, event):
        print("port", event.dp.id, event.port_no, event.port_state, flush=True)


if __name__ == "__main__":
    hub.patch(thread=False)
    cfg.CONF(["--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={sys.argv[1]}"], default_config_files=[])
    AppManager.run_apps(["spanning_tree", ofp_handler.__name__])
