# The paper's Figure 6a.
family: clayton
theta: 1
children:
  - {family: clayton, theta: 3, children: [0, 1]}
  - {family: clayton, theta: 8, children: [2, 3]}
