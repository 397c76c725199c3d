// The CORS response headers, each under the name of the option that decides it.

/** Only the response to a preflight has these. */
export const PREFLIGHT_HEADERS = {
  methods: "Access-Control-Allow-Methods",
  allowedHeaders: "Access-Control-Allow-Headers",
  maxAge: "Access-Control-Max-Age",
} as const;

export const CORS_HEADERS = {
  origin: "Access-Control-Allow-Origin",
  credentials: "Access-Control-Allow-Credentials",
  exposedHeaders: "Access-Control-Expose-Headers",
  ...PREFLIGHT_HEADERS,
} as const;

export type PreflightTerm = keyof typeof PREFLIGHT_HEADERS;

export const PREFLIGHT_TERMS = Object.keys(PREFLIGHT_HEADERS) as PreflightTerm[];

const KEYS = new Set(Object.values(CORS_HEADERS).map((name) => name.toLowerCase()));

/** `key` is in lower case. */
export function isCorsHeader(key: string): boolean {
  return key[0] === "a" && KEYS.has(key);
}
