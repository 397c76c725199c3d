import type { ServerResponse } from "node:http";
import { watchHeaders } from "../host/header-watch.js";
import { textOf } from "../http/fields.js";

/** The last `Content-Type` that a response had, and how often that header has been read. */
export interface TypeWatch {
  type?: string | undefined;
  reads: number;
}

/** Express and its file server take the type off their own 304s. This notes it before they do. */
export function watchContentType(res: ServerResponse): TypeWatch {
  const watch: TypeWatch = { reads: 0 };
  let isOfThe200 = true;
  watchHeaders(res, (name, access) => {
    if (name !== "content-type") return;
    // `res.status(304).send("")` fills in a type that says nothing about the 200.
    if (access === "set" && res.statusCode === 304 && !res.hasHeader(name)) isOfThe200 = false;
    if (isOfThe200) watch.type = textOf(res.getHeader(name)) ?? watch.type;
    if (access === "read") watch.reads++;
  });
  return watch;
}
