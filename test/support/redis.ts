import { launch } from "./programs.js";

/** Runs a Redis that saves nothing, until the test ends. */
export const launchRedis = (command, port) =>
  launch(command, ["--bind", "127.0.0.1", "--port", `${port}`, "--save", ""], /Ready to accept/);
