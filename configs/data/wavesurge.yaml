# Wave and surge heights at one place, in metres.
name: wavesurge
