# A four-tier shop: one firewall, 10 web, 18 application and 2 database servers, with files on two arrays.
# The tiers are those of the report's first example (section 7.1). It gives no rates, so these are made up.
name: shop

components:
  - name: firewall
    requires: {type: firewall}
  - name: web
    replicas: 10
    requires: {type: compute}
  - name: app
    replicas: 18
    requires: {type: compute, cpu_ghz: {min: 2.4}}
  - name: db
    replicas: 2
    requires: {type: compute, memory_gb: {min: 256}}

# Mbit/s from each instance to each instance: every web server sends 5 to each of the 18 application servers.
traffic:
  - {from: firewall, to: web, mbps: 20}
  - {from: web, to: firewall, mbps: 100}
  - {from: web, to: app, mbps: 5}
  - {from: app, to: web, mbps: 15}
  - {from: app, to: db, mbps: 10}
  - {from: db, to: app, mbps: 40}

files:
  - {name: pages, device: array-1, size_gb: 200}
  - {name: catalogue, device: array-1, size_gb: 800}
  - {name: orders, device: array-2, size_gb: 1500}
  - {name: logs, device: array-2, size_gb: 500}

# Mbit/s for each instance.
io:
  - {component: web, file: pages, read_mbps: 80}
  - {component: app, file: logs, write_mbps: 20}
  - {component: db, file: catalogue, read_mbps: 1200}
  - {component: db, file: orders, read_mbps: 800, write_mbps: 600}
