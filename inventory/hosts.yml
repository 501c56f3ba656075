---
# Three probers on this machine, which listen on loopback only: for trying the commands out.
probers:
  vars:
    ansible_connection: local
    pab_probe_address: 127.0.0.1
    pab_service: process
  hosts:
    local1: {pab_control_port: 7472, pab_probe_port: 7473}
    local2: {pab_control_port: 7474, pab_probe_port: 7475}
    local3: {pab_control_port: 7476, pab_probe_port: 7477}
