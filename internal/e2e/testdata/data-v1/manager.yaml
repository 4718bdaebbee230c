data-dir: .
retention: 438000h
