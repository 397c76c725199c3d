import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";

/** Serves on loopback and gives the origin. Port 0 picks a free one. */
export async function listen(
  app: RequestListener,
  port = Number(process.env.PORT ?? 3000),
): Promise<string> {
  const server = createServer(app).listen(port, "127.0.0.1");
  await once(server, "listening");
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
