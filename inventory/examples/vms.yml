---
# Virtual machines with public addresses, their own or by 1:1 NAT. Replace names and addresses.
# Open UDP 7471 between them, and TCP 7470 to the controller unless pab_control is ssh.
probers:
  vars:
    ansible_user: example_user
    # With root, the prober is a system service and survives a reboot.
    ansible_become: true
    pab_home: /opt/pabtool
    pab_max_rate: 1000
  hosts:
    east: {ansible_host: 192.0.2.10}
    west: {ansible_host: vm.west.example}
    office: {ansible_host: 203.0.113.10, pab_control: ssh}
