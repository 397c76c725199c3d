// The app as a Cloudflare Worker. A worker can read the files that were bundled with it.

import { httpServerHandler } from "cloudflare:node";
import { createApp } from "./app.js";

createApp("/bundle/a.txt").listen(8080);

export default httpServerHandler({ port: 8080 });
