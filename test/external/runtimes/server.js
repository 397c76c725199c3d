import process from "node:process";
import { createApp } from "./app.js";

const server = createApp(process.env.FILE).listen(0, "127.0.0.1", () =>
  console.log(`http://127.0.0.1:${server.address().port}/`),
);
