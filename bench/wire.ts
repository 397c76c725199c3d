// HTTP/1.1 on the wire, with as little work on the client's side as will do.

import type { Server } from "node:http";
import { connect, type Socket } from "node:net";
import { Duplex } from "node:stream";

export function request(headers: Record<string, string>, method = "GET", path = "/users"): string {
  const lines = Object.entries({ Host: "api.example.com", ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

const LAST_CHUNK = "0\r\n\r\n";

/** Finds the ends of responses. */
class ResponseCounter {
  #remaining = 0;
  #chunked = false;

  /** True if this piece ends a response. A head arrives in one piece, and so does a last chunk. */
  add(piece: string | Buffer): boolean {
    let size = Buffer.byteLength(piece);
    if (size === 0) return false;
    if (this.#remaining === 0 && !this.#chunked) {
      const end = piece.indexOf("\r\n\r\n") + 4;
      const text =
        typeof piece === "string" ? piece.slice(0, end) : piece.toString("latin1", 0, end);
      const head = text.toLowerCase();
      const at = head.indexOf("\r\ncontent-length: ");
      this.#remaining = at === -1 ? 0 : Number.parseInt(head.slice(at + 18, at + 30), 10);
      this.#chunked = at === -1 && head.includes("\r\ntransfer-encoding: chunked");
      size -= end;
    }
    if (this.#chunked) {
      this.#chunked = String(piece.slice(-LAST_CHUNK.length)) !== LAST_CHUNK;
      return !this.#chunked;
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

interface Connection {
  readonly socket: Socket;
  onResponse(): void;
}

/** Connections to one server on loopback. They stay open, so no batch pays for making them. */
export class Client {
  readonly #connections: Connection[];

  constructor(port: number) {
    this.#connections = Array.from({ length: CONNECTIONS }, () => {
      const counter = new ResponseCounter();
      const callback = (size: number, buffer: Uint8Array): boolean => {
        if (counter.add(Buffer.from(buffer.buffer, buffer.byteOffset, size)))
          connection.onResponse();
        return true;
      };
      const onread = { buffer: Buffer.alloc(256 * 1024), callback };
      const connection = { socket: connect({ port, host: "127.0.0.1", onread }), onResponse() {} };
      return connection;
    });
  }

  /** Sends a request `count` times. */
  async send(text: string, count: number): Promise<void> {
    let left = count - CONNECTIONS;
    await this.#keepBusy(text, () => left-- > 0);
  }

  /** Sends a request over and over for `ms` milliseconds. */
  async requestsPerSecond(text: string, ms: number): Promise<number> {
    const start = performance.now();
    let responses = 0;
    await this.#keepBusy(text, () => {
      responses++;
      return performance.now() - start < ms;
    });
    return (responses * 1000) / (performance.now() - start);
  }

  /** Each connection sends the request again after each response, for as long as `more` says. */
  #keepBusy(text: string, more: () => boolean): Promise<unknown> {
    const run = (connection: Connection): Promise<void> =>
      new Promise((resolve) => {
        connection.onResponse = () => (more() ? connection.socket.write(text) : resolve());
        connection.socket.write(text);
      });
    return Promise.all(this.#connections.map(run));
  }
}
