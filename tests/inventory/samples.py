import re

import yaml

MANIFEST = """<?xml version="1.0" encoding="UTF-8"?>
<rspec xmlns="http://www.geni.net/resources/rspec/3" type="request"
       xmlns:emulab="http://www.protogeni.net/resources/rspec/ext/emulab/1">
  <node client_id="left">
    <interface><ip address="198.51.100.2" netmask="255.255.255.252"/></interface>
    <interface client_id="left:lan"><ip address="192.0.2.1" netmask="255.255.255.0"/></interface>
    <host name="left.exp.example" ipv4="203.0.113.1"/>
    <services>
      <login authentication="ssh-keys" hostname="pc1.example" port="22" username="user1"/>
      <login authentication="ssh-keys" hostname="pc1.example" port="22" username="user2"/>
      <emulab:console server="boss.example"/>
    </services>
  </node>
  <node client_id="right">
    <interface client_id="right:lan"><ip address="192.0.2.2" type="ipv4"/></interface>
    <services>
      <login authentication="ssh-keys" hostname="pc2.example" port="25610" username="user1"/>
      <login authentication="ssh-keys" hostname="pc2.example" port="25610" username="user2"/>
    </services>
  </node>
  <node client_id="alone">
    <host name="alone.exp.example" ipv4="203.0.113.3"/>
    <services><login hostname="pc3.example" port="22" username="user1"/></services>
  </node>
  <node client_id="disk">
    <interface><ip address="198.51.100.1" netmask="255.255.255.252"/></interface>
  </node>
</rspec>
"""


def assert_plain(inventory):
    """No word of it can be Jinja, a host range, a shell command or an option of ssh."""
    hosts = yaml.safe_load(inventory.to_yaml())["probers"]["hosts"]
    assert hosts == inventory.hosts
    for word in [*hosts, *(value for host in hosts.values() for value in host.values())]:
        assert re.fullmatch(r"[\w:][\w.:@-]*", str(word), re.ASCII)
