# A leaf that packages live channels itself. It needs ffmpeg; see docs/live.md.
#
#   playahead serve --config configs/live.yaml
#
# Play http://localhost:8080/live/test/manifest.mpd. A channel's ffmpeg runs only while somebody watches.

routes:
  - prefix: /live/news/
    live:
      source: srt://contribution.internal:9000
      ladder: [1080p@5M, 720p@3M, 360p@800k]
      segment: 2s
      time-shift: 1m
      idle: 2m
      # Three encodes a channel: refuse this one while four channels are on.
      max-channels: 4

  # A test pattern, which needs no source.
  - prefix: /live/test/
    live:
      source: "lavfi:testsrc2=size=1280x720:rate=25[out0];sine=beep_factor=4[out1]"
      ladder: [720p@2M, 360p@600k]
