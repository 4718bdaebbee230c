#!/bin/sh
# Makes the built-in sample: 24 s of a running clock in two video bitrates, with a beep
# each second, cut into 2 s segments. Needs ffmpeg with libx264, fontconfig and any font.
set -eu
cd "$(dirname "$0")"
rm -rf sample
mkdir sample

clock="drawtext=text='%{pts\:hms}':fontsize=64:fontcolor=white:box=1:boxcolor=black:boxborderw=16:x=(w-tw)/2:y=110"
label="drawtext=fontsize=h/12:fontcolor=white:box=1:boxcolor=black:boxborderw=4:x=(w-tw)/2:y=h*0.6:text"

ffmpeg -nostdin -loglevel error \
	-f lavfi -i "testsrc=size=640x360:rate=25:duration=24" \
	-f lavfi -i "sine=frequency=220:beep_factor=4:sample_rate=48000:duration=24" \
	-filter_complex "[0:v]$clock,format=yuv420p,split[a][b];[a]scale=320:180,$label='Playahead 180p'[low];[b]$label='Playahead 360p'[high]" \
	-map "[low]" -map "[high]" -map 1:a \
	-c:v libx264 -profile:v main -preset medium -threads 1 -g 50 -keyint_min 50 -sc_threshold 0 \
	-b:v:0 50k -maxrate:v:0 50k -bufsize:v:0 100k \
	-b:v:1 140k -maxrate:v:1 140k -bufsize:v:1 280k \
	-c:a aac -b:a 32k -ac 1 \
	-fflags +bitexact -flags +bitexact -map_metadata -1 \
	-f dash -seg_duration 2 -use_template 1 -use_timeline 0 \
	-adaptation_sets "id=0,streams=v id=1,streams=a" \
	-init_seg_name 'init-$RepresentationID$.mp4' \
	-media_seg_name 'segment-$RepresentationID$-$Number$.m4s' \
	sample/manifest.mpd

# The audio encoder's last frame spills into a segment that the manifest does not list.
rm -f sample/segment-2-13.m4s
