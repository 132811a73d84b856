# The paper's two indices against congestion. Each repeat draws one game of three users, and plays it
# with the port at 80, 65, 50, 35 and 20% of the demand.
topology: single,bw=10
rules: [mood, proportional, maxmin, cel]
baseline: false
duration: 15s
repeats: 3
seed: 1
random:
  users: 3
  distribution: weibull
  load: [125%, 154%, 200%, 286%, 500%]
