import { type IncomingMessage, OutgoingMessage, type ServerResponse } from "node:http";
import { streamOf } from "./header-fields.js";
import { Host, serverOf } from "./host.js";
import { AdapterHost } from "./hosts/adapter.js";
import { Http2Host } from "./hosts/http2.js";
import { StubHost } from "./hosts/stub.js";

const [HTTP1, HTTP2] = [new Host(), new Http2Host()];
const [ADAPTER, STUB] = [new AdapterHost(), new StubHost()];

/** The kind of host that has made this request and its response. */
export function hostOf(req: IncomingMessage, res: ServerResponse): Host {
  if (res instanceof OutgoingMessage) return serverOf(req) ? HTTP1 : ADAPTER;
  return streamOf(res) ? HTTP2 : STUB;
}
