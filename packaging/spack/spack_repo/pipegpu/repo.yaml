repo:
  namespace: pipegpu
  api: v2.0
