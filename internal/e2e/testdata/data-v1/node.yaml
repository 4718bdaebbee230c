node: sample
routes:
  - {origin: origin, key-name: sample, lifetime: 438000h}
