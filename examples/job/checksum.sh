#!/bin/sh -e
sum=$(jq -j .extras.text | sha256sum)
echo "job $ACTIVITYD_START_ID: ${sum%% *}"
echo "result ${sum%% *}" >&3
