# Does it pay to overstate? Both users send 8 Mbit/s, and at first declare that. From 10 s on, bob declares 16.
topology: dumbbell,2,bw=10
rules: [mood, proportional, maxmin]
duration: 20s
repeats: 3
demands:
  - {user: alice, from: h1, to: h3, rate: 8Mbps}
  - {user: bob, from: h2, to: h4, rate: 8Mbps, sends: 8Mbps}
events:
  - {at: 10s, demand: bob, rate: 16Mbps}
