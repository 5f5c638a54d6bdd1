servers:
  - {id: us-1, region: us, capacity: 8}
  - {id: us-2, region: us, capacity: 8}
apps:
  - {id: shop, profit: 100, demand: {us: 6}}
  - {id: search, profit: 30, demand: {us: 2}}
  - {id: batch, profit: 20, demand: {us: 6}}
policy: {evict_cost: 2}  # An eviction costs two periods' profit.
