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
