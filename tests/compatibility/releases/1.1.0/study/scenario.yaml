topology: dumbbell,2,bw=10
rules: [mood, maxmin]
rule_modules: [my_rules.py]
baseline: true
duration: 4s
warm_up: 1s
repeats: 2
seed: 7
options: {epoch: 1, headroom: 2%, reclaim_idle: false, best_effort_floor: 1%, burst: 0.2, min_burst_kbit: 90}
links: [{link: [s1, s2], capacity: 9Mbps, delay: 5ms}]
policies: {Zoë: {guarantee: 2Mbps, weight: 2}}
demands:
  - {id: call, user: Zoë, from: h1, to: h3, rate: 3Mbps, sends: 150%}
  - {user: bob, from: h2, to: h4, rate: 13Mbps, traffic: cubic, connections: 2, start: 1s, stop: 3s}
random: {users: 2, load: [80%, 150%], distribution: uniform, every: 2s, from: [h1], to: [h4]}
matrix: {file: matrix.csv, unit: Mbps, user: pair}
events:
  - {at: 1s, demand: call, rate: 6Mbps, sends: 4Mbps}
  - {at: 2s, link: [s1, s2], capacity: 8Mbps}
  - {at: 3s, link: [s1, s2], state: down}
