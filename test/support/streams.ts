import { Readable, Transform } from "node:stream";

export const mapping = (change) =>
  new Transform({ transform: (chunk, _encoding, done) => done(null, change(chunk)) });

export const upperCase = () => mapping((chunk) => String(chunk).toUpperCase());

/** A source of `count` chunks of 64 KiB that counts the bytes taken from it. */
export function counting(count = Infinity) {
  const source = new Readable({
    read() {
      if (source.taken >= count * 65_536) return source.push(null);
      source.taken += 65_536;
      source.push(Buffer.alloc(65_536, "a"));
    },
  });
  source.taken = 0;
  return source;
}
