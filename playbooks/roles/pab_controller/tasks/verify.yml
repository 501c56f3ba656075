---
# Its result is a plan too: for the nodes, if any, that must be set up again for an SSH tunnel.
- name: Verify that the probers answer, and record the deployment
  pab_controller:
    step: verify
  register: pab_controller_plan
  when: not ansible_check_mode
