"""Uploads files. The daemon keeps the jobs through outages and reboots, so there is no queue here."""
import urllib.error
import urllib.request

import activity


class Upload(activity.Service):
    def on_job(self, job: activity.Job) -> int:
        """Puts the extra "file" at the URL that is the intent's data. Any exception but Never is a retry."""
        try:
            with open(job.intent.extras["file"], "rb") as file:
                request = urllib.request.Request(job.intent.data or "", file.read(), method="PUT")
        except (KeyError, ValueError, FileNotFoundError) as error:
            raise activity.Never(f"There is nothing to upload: {error!r}") from None
        try:
            with urllib.request.urlopen(request, timeout=60) as response:
                return int(response.status)
        except urllib.error.HTTPError as error:
            raise error if error.code >= 500 or error.code in (408, 429) else activity.Never(error)
