/** Twenty minutes of 8-bit mono at 22,050 Hz: more than a browser fetches ahead. */
export function wav() {
  const bytes = Buffer.alloc(44 + 1200 * 22_050, Buffer.from([96, 128, 160, 128]));
  bytes.write("RIFF....WAVEfmt ");
  bytes.writeUInt32LE(bytes.length - 8, 4);
  for (const [at, value] of [16, 0x10001, 22_050, 22_050, 0x80001].entries())
    bytes.writeUInt32LE(value, 16 + at * 4);
  bytes.write("data", 36);
  bytes.writeUInt32LE(bytes.length - 44, 40);
  return bytes;
}

/** Runs in a page: jumps near the end of the audio, and gives its duration and position. */
export async function seek(source) {
  const player = Object.assign(new Audio(), { preload: "metadata", src: source });
  const event = (name) =>
    new Promise((resolve, reject) =>
      Object.assign(player, { [`on${name}`]: resolve, onerror: reject }),
    );
  await event("loadedmetadata");
  player.currentTime = 1100;
  // Where nothing can be reached, a browser may drop the seek and say no more.
  await Promise.race([event("seeked"), new Promise((resolve) => setTimeout(resolve, 5000))]);
  if (player.seeking) throw new Error("The seek did not finish");
  return [player.duration, player.currentTime];
}
