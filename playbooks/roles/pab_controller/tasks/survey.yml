---
- name: Check that there are probers to work on
  ansible.builtin.assert:
    that: groups.probers | default([]) | intersect(ansible_play_hosts_all) | length > 0
    fail_msg: >-
      No host of the group "probers" is selected. Put the nodes in a group of that name
      (`pabtool inventory` writes one), and check -i and --limit.
    quiet: true

- name: Compare the inventory with what is deployed
  pab_controller:
    step: survey
    goal: "{{ pab_controller_goal }}"
    adopt: "{{ pab_adopt | bool }}"
  register: pab_controller_survey

- name: Recall the nodes that have left the inventory, to remove their probers
  ansible.builtin.add_host:
    name: "{{ item.name }}"
    groups: probers
    pab_retired: true
    pab_controller_survey: "{{ pab_controller_survey }}"
    ansible_connection: "{{ item.ansible_connection }}"
    ansible_become: "{{ item.ansible_become }}"
    ansible_become_method: "{{ item.ansible_become_method | default(omit) }}"
    ansible_become_user: "{{ item.ansible_become_user | default(omit) }}"
    ansible_become_exe: "{{ item.ansible_become_exe | default(omit) }}"
    ansible_become_flags: "{{ item.ansible_become_flags | default(omit) }}"
    ansible_host: "{{ item.ansible_host | default(item.name) }}"
    ansible_port: "{{ item.ansible_port | default(omit) }}"
    ansible_user: "{{ item.ansible_user | default(omit) }}"
    ansible_ssh_private_key_file: "{{ item.ansible_ssh_private_key_file | default(omit) }}"
    ansible_ssh_executable: "{{ item.ansible_ssh_executable | default(omit) }}"
    ansible_ssh_args: "{{ item.ansible_ssh_args | default(omit) }}"
    ansible_ssh_common_args: "{{ item.ansible_ssh_common_args | default('') }}"
    ansible_ssh_extra_args: "{{ item.ansible_ssh_extra_args | default('') }}"
    ansible_python_interpreter: "{{ item.ansible_python_interpreter }}"
    pab_timeout: "{{ item.pab_timeout | default(omit) }}"
    # The group's values for these may be built from host variables that are gone.
    pab_home: "{{ pab_controller_survey.homes[item.name] | last }}"
    pab_probe_address: 127.0.0.1
    pab_control_port: 0
    pab_probe_port: 0
    pab_site: ""
    pab_account: ""
    pab_peers: []
  loop: "{{ pab_controller_survey.retired }}"
  loop_control:
    label: "{{ item.name }}"
  changed_when: false
