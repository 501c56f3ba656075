---
# A FABRIC slice. Replace names and addresses. The management addresses are behind a bastion, so
# control goes through SSH by itself; probes use the addresses of the slice's own network.
probers:
  vars:
    ansible_user: ubuntu
    ansible_ssh_private_key_file: ~/.ssh/fabric-sliver
    # Name the bastion's key under its Host in ~/.ssh/config: the key above is for the nodes.
    ansible_ssh_common_args: -o ProxyJump=example_user@bastion.fabric.example
  hosts:
    site1: {ansible_host: "2001:db8:1::10", pab_probe_address: 198.51.100.2}
    site2: {ansible_host: "2001:db8:2::10", pab_probe_address: 198.51.100.130}
    site3: {ansible_host: 192.0.2.30, pab_probe_address: 203.0.113.2}
