name: line
topology:
  nodes:
    Ann: { kind: linux }
    Bob:
      kind: linux
      labels:
        router_id: 192.0.2.2
    Cid:
  links:
    - endpoints: ["Ann:eth1", "Bob:eth1"]
      ipv4: ["10.0.0.1/30", "10.0.0.2/30"]
      vars: { capacity: 10G, srlgs: [east, west] }
    - type: veth
      endpoints:
        - { node: Bob, interface: eth2 }
        - node: Cid
          interface: ethernet-1/1
      labels:
        speed: 2.5G
    - endpoints: ["Cid:eth9", "host:tap0"]
