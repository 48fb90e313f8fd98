# A small utility data centre: two racks and a few directly attached servers under one edge switch,
# and a core/edge SAN with two disk arrays. shop.yaml fits on it.
name: datacentre

switches:
  - name: edge
  - name: rack-a
  - name: rack-b

servers:
  # An anchor (&) names the attributes of a kind of server, and an alias (*) repeats them.
  - {name: fw1, attributes: &firewall {type: firewall}}
  - {name: fw2, attributes: *firewall}
  - {name: big1, attributes: &large {type: compute, cpu_ghz: 3.0, memory_gb: 512}}
  - {name: big2, attributes: *large}
  - {name: big3, attributes: *large}
  - {name: a01, attributes: &medium {type: compute, cpu_ghz: 2.8, memory_gb: 128}}
  - {name: a02, attributes: *medium}
  - {name: a03, attributes: *medium}
  - {name: a04, attributes: *medium}
  - {name: a05, attributes: *medium}
  - {name: a06, attributes: *medium}
  - {name: a07, attributes: *medium}
  - {name: a08, attributes: *medium}
  - {name: a09, attributes: *medium}
  - {name: a10, attributes: *medium}
  - {name: a11, attributes: *medium}
  - {name: a12, attributes: *medium}
  - {name: a13, attributes: &small {type: compute, cpu_ghz: 2.0, memory_gb: 32}}
  - {name: a14, attributes: *small}
  - {name: a15, attributes: *small}
  - {name: a16, attributes: *small}
  - {name: a17, attributes: *small}
  - {name: a18, attributes: *small}
  - {name: b01, attributes: *medium}
  - {name: b02, attributes: *medium}
  - {name: b03, attributes: *medium}
  - {name: b04, attributes: *medium}
  - {name: b05, attributes: *medium}
  - {name: b06, attributes: *medium}
  - {name: b07, attributes: *medium}
  - {name: b08, attributes: *medium}
  - {name: b09, attributes: *medium}
  - {name: b10, attributes: *medium}
  - {name: b11, attributes: *medium}
  - {name: b12, attributes: *medium}
  - {name: b13, attributes: *small}
  - {name: b14, attributes: *small}
  - {name: b15, attributes: *small}
  - {name: b16, attributes: *small}
  - {name: b17, attributes: *small}
  - {name: b18, attributes: *small}

links:
  - {from: rack-a, to: edge, mbps: 4 Gbps}
  - {from: rack-b, to: edge, mbps: 4 Gbps}
  - {from: fw1, to: edge, mbps: 10 Gbps}
  - {from: fw2, to: edge, mbps: 10 Gbps}
  - {from: big1, to: edge, mbps: 10 Gbps}
  - {from: big2, to: edge, mbps: 10 Gbps}
  - {from: big3, to: edge, mbps: 10 Gbps}
  - {from: a01, to: rack-a, mbps: 1 Gbps}
  - {from: a02, to: rack-a, mbps: 1 Gbps}
  - {from: a03, to: rack-a, mbps: 1 Gbps}
  - {from: a04, to: rack-a, mbps: 1 Gbps}
  - {from: a05, to: rack-a, mbps: 1 Gbps}
  - {from: a06, to: rack-a, mbps: 1 Gbps}
  - {from: a07, to: rack-a, mbps: 1 Gbps}
  - {from: a08, to: rack-a, mbps: 1 Gbps}
  - {from: a09, to: rack-a, mbps: 1 Gbps}
  - {from: a10, to: rack-a, mbps: 1 Gbps}
  - {from: a11, to: rack-a, mbps: 1 Gbps}
  - {from: a12, to: rack-a, mbps: 1 Gbps}
  - {from: a13, to: rack-a, mbps: 1 Gbps}
  - {from: a14, to: rack-a, mbps: 1 Gbps}
  - {from: a15, to: rack-a, mbps: 1 Gbps}
  - {from: a16, to: rack-a, mbps: 1 Gbps}
  - {from: a17, to: rack-a, mbps: 1 Gbps}
  - {from: a18, to: rack-a, mbps: 1 Gbps}
  - {from: b01, to: rack-b, mbps: 1 Gbps}
  - {from: b02, to: rack-b, mbps: 1 Gbps}
  - {from: b03, to: rack-b, mbps: 1 Gbps}
  - {from: b04, to: rack-b, mbps: 1 Gbps}
  - {from: b05, to: rack-b, mbps: 1 Gbps}
  - {from: b06, to: rack-b, mbps: 1 Gbps}
  - {from: b07, to: rack-b, mbps: 1 Gbps}
  - {from: b08, to: rack-b, mbps: 1 Gbps}
  - {from: b09, to: rack-b, mbps: 1 Gbps}
  - {from: b10, to: rack-b, mbps: 1 Gbps}
  - {from: b11, to: rack-b, mbps: 1 Gbps}
  - {from: b12, to: rack-b, mbps: 1 Gbps}
  - {from: b13, to: rack-b, mbps: 1 Gbps}
  - {from: b14, to: rack-b, mbps: 1 Gbps}
  - {from: b15, to: rack-b, mbps: 1 Gbps}
  - {from: b16, to: rack-b, mbps: 1 Gbps}
  - {from: b17, to: rack-b, mbps: 1 Gbps}
  - {from: b18, to: rack-b, mbps: 1 Gbps}

san:
  switches:
    - name: fc-core
    - name: fc-a
    - name: fc-b
  devices:
    - {name: array-1, capacity_gb: 4000}
    - {name: array-2, capacity_gb: 4000}
  links:
    - {from: array-1, to: fc-core, mbps: 8 Gbps}
    - {from: array-2, to: fc-core, mbps: 8 Gbps}
    - {from: fc-a, to: fc-core, mbps: 4 Gbps}
    - {from: fc-b, to: fc-core, mbps: 4 Gbps}
    # The large servers are on the SAN's core, and the firewalls are not on the SAN.
    - {from: big1, to: fc-core, mbps: 8 Gbps}
    - {from: big2, to: fc-core, mbps: 8 Gbps}
    - {from: big3, to: fc-core, mbps: 8 Gbps}
    - {from: a01, to: fc-a, mbps: 2 Gbps}
    - {from: a02, to: fc-a, mbps: 2 Gbps}
    - {from: a03, to: fc-a, mbps: 2 Gbps}
    - {from: a04, to: fc-a, mbps: 2 Gbps}
    - {from: a05, to: fc-a, mbps: 2 Gbps}
    - {from: a06, to: fc-a, mbps: 2 Gbps}
    - {from: a07, to: fc-a, mbps: 2 Gbps}
    - {from: a08, to: fc-a, mbps: 2 Gbps}
    - {from: a09, to: fc-a, mbps: 2 Gbps}
    - {from: a10, to: fc-a, mbps: 2 Gbps}
    - {from: a11, to: fc-a, mbps: 2 Gbps}
    - {from: a12, to: fc-a, mbps: 2 Gbps}
    - {from: a13, to: fc-a, mbps: 2 Gbps}
    - {from: a14, to: fc-a, mbps: 2 Gbps}
    - {from: a15, to: fc-a, mbps: 2 Gbps}
    - {from: a16, to: fc-a, mbps: 2 Gbps}
    - {from: a17, to: fc-a, mbps: 2 Gbps}
    - {from: a18, to: fc-a, mbps: 2 Gbps}
    - {from: b01, to: fc-b, mbps: 2 Gbps}
    - {from: b02, to: fc-b, mbps: 2 Gbps}
    - {from: b03, to: fc-b, mbps: 2 Gbps}
    - {from: b04, to: fc-b, mbps: 2 Gbps}
    - {from: b05, to: fc-b, mbps: 2 Gbps}
    - {from: b06, to: fc-b, mbps: 2 Gbps}
    - {from: b07, to: fc-b, mbps: 2 Gbps}
    - {from: b08, to: fc-b, mbps: 2 Gbps}
    - {from: b09, to: fc-b, mbps: 2 Gbps}
    - {from: b10, to: fc-b, mbps: 2 Gbps}
    - {from: b11, to: fc-b, mbps: 2 Gbps}
    - {from: b12, to: fc-b, mbps: 2 Gbps}
    - {from: b13, to: fc-b, mbps: 2 Gbps}
    - {from: b14, to: fc-b, mbps: 2 Gbps}
    - {from: b15, to: fc-b, mbps: 2 Gbps}
    - {from: b16, to: fc-b, mbps: 2 Gbps}
    - {from: b17, to: fc-b, mbps: 2 Gbps}
    - {from: b18, to: fc-b, mbps: 2 Gbps}
