---
- name: Trace the routes between all probers and build the topology
  pab_controller:
    step: trace
    refresh: "{{ pab_controller_goal == 'traceroute' }}"
  when: not ansible_check_mode or pab_controller_goal == 'traceroute'
