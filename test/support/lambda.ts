import serverlessExpress from "@codegenie/serverless-express";
import serverlessHttp from "serverless-http";

const identity = { sourceIp: "127.0.0.1" };

const EVENTS = {
  v1: ({ method, path, headers }) => ({
    httpMethod: method,
    path,
    resource: "/{proxy+}",
    headers,
    multiValueHeaders: Object.fromEntries(Object.entries(headers).map(([k, v]) => [k, [v]])),
    requestContext: { stage: "test", identity },
  }),
  v2: ({ method, path, headers: { cookie, ...headers } }) => ({
    version: "2.0",
    rawPath: path,
    rawQueryString: "",
    headers,
    cookies: cookie?.split("; "),
    requestContext: { stage: "$default", http: { method, path, ...identity } },
  }),
};

const WRAPPERS = {
  "serverless-http": (app) => serverlessHttp(app),
  "@codegenie/serverless-express": (app) => serverlessExpress({ app }),
};

/**
 * Each adapter with each API Gateway event. `connect(app)` gives a function like the client's
 * `send`.
 */
export const adapters = Object.entries(WRAPPERS).flatMap(([name, wrap]) =>
  Object.entries(EVENTS).map(([version, eventOf]) => ({
    name: `${name}, ${version}`,
    connect(app) {
      const handler = wrap(app);
      return async ({ method = "GET", path = "/", headers = {}, body = undefined } = {}) => {
        const event = eventOf({ method, path, headers: { host: "api.test", ...headers } });
        return responseOf(await handler({ ...event, body, isBase64Encoded: false }, {}));
      };
    },
  })),
);

function responseOf({ statusCode, headers, multiValueHeaders, cookies, body, isBase64Encoded }) {
  const lines = { ...multiValueHeaders };
  for (const [name, value] of Object.entries(headers ?? {})) lines[name] ??= [value];
  return {
    status: statusCode,
    lines,
    headers: Object.fromEntries(Object.entries(lines).map(([name, all]) => [name, all.join(", ")])),
    cookies: cookies ?? lines["set-cookie"] ?? [],
    body: Buffer.from(body, isBase64Encoded ? "base64" : "utf8").toString(),
  };
}
