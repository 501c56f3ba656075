---
- name: Delete the keys and routes, unless a prober is left to remove
  pab_controller:
    step: forget
