// HTTP/1.1 on the wire, with as little work on the client's side as will do.

import type { Server } from "node:http";
import { connect } from "node:net";
import { Duplex } from "node:stream";

export function request(headers: Record<string, string>, method = "GET"): string {
  const lines = Object.entries({ Host: "api.example.com", ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `${method} /users HTTP/1.1\r\n${lines.join("")}\r\n`;
}

/** Finds the ends of responses that have a `Content-Length`, or no body. */
class ResponseCounter {
  #remaining = 0;

  /** True if this piece ends a response. A head arrives in one piece. */
  add(piece: string | Buffer): boolean {
    let size = Buffer.byteLength(piece);
    if (size === 0) return false;
    if (this.#remaining === 0) {
      const end = piece.indexOf("\r\n\r\n") + 4;
      const head =
        typeof piece === "string" ? piece.slice(0, end) : piece.toString("latin1", 0, end);
      const at = head.indexOf("\r\nContent-Length: ");
      this.#remaining = at === -1 ? 0 : Number.parseInt(head.slice(at + 18, at + 30), 10);
      size -= end;
    }
    this.#remaining -= size;
    return this.#remaining === 0;
  }
}

/** A connection to a real `http.Server` that never reaches the kernel. */
export class MemorySocket extends Duplex {
  readonly #counter = new ResponseCounter();
  readonly #schedule: (step: () => void) => unknown;
  #onResponse = (): void => {};
  #transcript: (string | Buffer)[] | undefined;

  /** `schedule` leaves Node time to close one response before the next request. */
  constructor(server: Server, schedule: (step: () => void) => unknown = setImmediate) {
    super({ decodeStrings: false });
    this.#schedule = schedule;
    server.emit("connection", this);
  }

  /** Sends a request `count` times, each after the last response. */
  repeat(text: string, count: number): Promise<void> {
    const bytes = Buffer.from(text, "latin1");
    let left = count;
    return new Promise((resolve) => {
      this.#onResponse = () => (left-- > 0 ? this.push(bytes) : resolve());
      this.#onResponse();
    });
  }

  /** Sends a request and gives the response as text. */
  async sample(text: string): Promise<string> {
    const pieces: (string | Buffer)[] = [];
    this.#transcript = pieces;
    await this.repeat(text, 1);
    this.#transcript = undefined;
    return pieces.join("");
  }

  override _read(): void {}

  override _write(piece: string | Buffer, _encoding: string, done: () => void): void {
    this.#transcript?.push(piece);
    if (this.#counter.add(piece)) this.#schedule(this.#onResponse);
    done();
  }
}

const CONNECTIONS = 16;

/** Requests per second over loopback, on kept-alive connections, for `ms` milliseconds. */
export async function requestsPerSecond(port: number, text: string, ms: number): Promise<number> {
  const start = performance.now();
  let responses = 0;
  const run = (): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const counter = new ResponseCounter();
      const callback = (size: number, buffer: Uint8Array): boolean => {
        if (!counter.add(Buffer.from(buffer.buffer, buffer.byteOffset, size))) return true;
        responses++;
        if (performance.now() - start < ms) socket.write(text);
        else resolve(socket.destroy());
        return true;
      };
      const socket = connect({
        port,
        host: "127.0.0.1",
        onread: { buffer: Buffer.alloc(256 * 1024), callback },
      });
      socket.on("error", reject).write(text);
    });
  await Promise.all(Array.from({ length: CONNECTIONS }, run));
  return (responses * 1000) / (performance.now() - start);
}
