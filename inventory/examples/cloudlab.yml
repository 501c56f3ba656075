---
# A CloudLab experiment, as `pabtool inventory manifest.xml` writes it. Replace names and addresses.
# SSH uses the control network, which must not be probed; probes use the experiment's LAN.
probers:
  vars:
    ansible_user: example_user
  hosts:
    node0: {ansible_host: pc1.cloudlab.example, pab_probe_address: 192.0.2.1}
    node1: {ansible_host: pc2.cloudlab.example, pab_probe_address: 192.0.2.2}
    vm0: {ansible_host: pc3.cloudlab.example, ansible_port: 25610, pab_probe_address: 192.0.2.3}
