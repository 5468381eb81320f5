"""A player that is a foreground service while it plays. It makes no sound: it only counts the seconds."""

import asyncio

import activity


class Player(activity.Service):
    playing: asyncio.Task[None] | None = None

    def on_start_command(self, intent: activity.Intent, start: activity.Start) -> activity.StartMode:
        if self.playing:
            self.playing.cancel()
        if intent.action == "stop":
            self.stop_foreground()
            self.stop_self(start.id)
        else:
            self.playing = self.create_task(self.play(intent, start.id))
        return activity.StartMode.NOT_STICKY

    async def play(self, intent: activity.Intent, start_id: int) -> None:
        title = str(intent.extras.get("title", "Silence"))
        seconds = intent.extras.get("seconds")
        length = seconds if isinstance(seconds, int) else 273
        stop = activity.Action(self.component, activity.Intent("stop"), label="Stop")

        for second in range(length):
            await self.start_foreground(activity.Notification(
                title, f"{clock(second)} of {clock(length)}", channel="playback",
                progress=100 * second // length, actions=[stop]))
            await asyncio.sleep(1)
        self.stop_self(start_id)


def clock(seconds: int) -> str:
    return f"{seconds // 60}:{seconds % 60:02}"
