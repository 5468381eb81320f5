#!/usr/bin/python3
"""Adds to the counter, and hears of it."""

import asyncio

import activity


async def main() -> None:
    async with activity.Context() as context, context.bind("org.activityd.example.python/Counter") as counter:
        changes = counter.signals("Changed")
        print("Add returned", await counter.Add(2))
        print("Changed said", (await anext(changes)).args)


asyncio.run(main())
