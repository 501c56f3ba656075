---
# Traces every route again and rebuilds the topology. It talks to the probers, not to sshd.
#
# With localhost, the play also runs, and fails, when the inventory is empty.
- name: Refresh the routes
  hosts: all:localhost
  gather_facts: false
  run_once: true  # noqa: run-once[play]
  tasks:
    - name: Survey
      ansible.builtin.import_role: {name: pab_controller, tasks_from: survey}
      vars: {pab_controller_goal: traceroute}

    - name: Trace
      ansible.builtin.import_role: {name: pab_controller, tasks_from: trace}
      vars: {pab_controller_goal: traceroute}
