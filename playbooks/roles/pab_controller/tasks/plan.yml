---
- name: Choose the usable nodes, issue certificates and build the prober
  pab_controller:
    step: plan
    renew: "{{ pab_renew | bool }}"
  register: pab_controller_plan
