repo:
  namespace: pipegpu
