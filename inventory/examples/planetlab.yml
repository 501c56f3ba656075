---
# A PlanetLab slice, as `pabtool inventory nodes.txt --user SLICE` writes it. Replace the names.
probers:
  vars:
    ansible_user: example_slice
    ansible_ssh_private_key_file: ~/.ssh/planetlab
    # All slices on a node share its ports: choose two that no other uses.
    pab_control_port: 27470
    pab_probe_port: 27471
    pab_max_rate: 100
  hosts:
    planetlab1.north.example: {}
    planetlab2.south.example: {}
    planetlab1.west.example: {}
