---
# The entry points install and remove work from what preflight registers, and take nothing more.
argument_specs:
  preflight:
    short_description: Find out whether a node can run a prober, and how
    options:
      pab_probe_address:
        description: >-
          Where probes go. By default ansible_host, else the host's name. A name is resolved once,
          on the controller or else on the node, and IPv4 is preferred.
        type: str
      pab_bind_address:
        description: The local address for probes, on a multi-homed node behind NAT.
        type: str
      pab_control_address:
        description: Where the controller connects for direct control. By default as SSH does.
        type: str
      pab_control_port:
        description: TCP port for the controller.
        type: int
      pab_probe_port:
        description: UDP port for probes.
        type: int
      pab_control:
        description: Whether the controller connects directly or through an SSH tunnel.
        type: str
        choices: [auto, direct, ssh]
      pab_site:
        description: A name for the hosts that share a way out.
        type: str
      pab_peers:
        description: >-
          The hosts, groups or patterns such as web* that this host probes. A leading ! excludes,
          and an empty list probes nobody. By default all.
        type: raw
      pab_home:
        description: >-
          Install folder. A relative one is under the user's home. Hosts that share a file system
          each need their own. A system unit uses /var/lib/pabtool-HOST instead if this one is under
          root's home, is closed to other accounts, or holds other files.
        type: str
      pab_service:
        description: What runs the prober.
        type: str
        choices: [auto, systemd, process]
      pab_account:
        description: >-
          An existing account for a system unit to run as. By default each prober gets its own,
          which undeploy deletes.
        type: str
      pab_unit_dir:
        description: Folder for the systemd unit, if not the usual one.
        type: str
      pab_max_rate:
        description: The prober refuses to send faster than this many Mbit/s. By default 200,000.
        type: float
      pab_max_packets:
        description: The prober refuses a probe of more packets. By default 1,000,000,000.
        type: int
      pab_max_seconds:
        description: The prober refuses a probe that lasts more seconds. By default 600.
        type: float
      pab_timeout:
        description: Seconds after which a node that hangs in a task is left out.
        type: int
      pab_pythons:
        description: Interpreters to try in turn, unless ansible_python_interpreter names one.
        type: list
        elements: str
