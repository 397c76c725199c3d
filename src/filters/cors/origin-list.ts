import { types } from "node:util";
import { stateless, wildcard } from "../../options/lists.js";
import { type Origin, parseOrigin } from "./origins.js";

/**
 * The origins, patterns and RegExps of a policy. Origins and patterns are looked up in sets.
 * RegExps, and the first-label patterns of one domain, are tried in turn.
 */
export class OriginList {
  readonly #exact = new Set<string>();
  /** Patterns as they are written, such as `https://*.example.com` and `http://localhost:*`. */
  readonly #patterns = new Set<string>();
  /**
   * For `https://pr-*.example.com`, a test of the label `pr-*`, under the key
   * `https://*.example.com`.
   */
  readonly #labels = new Map<string, ((label: string) => boolean)[]>();
  /** The schemes under which any browser extension is allowed. */
  readonly #extensions = new Set<string>();
  /** Each pattern with a wildcard in its host, and the domain under the wildcard. */
  readonly wildcards: [pattern: string, base: string][] = [];
  readonly regExps: RegExp[] = [];
  /** An entry for each host, less any `www.`, to explain a near miss. */
  readonly #byHost = new Map<string, string>();

  /** Adds an entry, or returns what is wrong with it. */
  add(entry: unknown): string | undefined {
    if (types.isRegExp(entry)) {
      this.regExps.push(stateless(entry));
      if (isAnchoredAtEnd(entry.source)) return undefined;
      return "End every alternative with $, or it also matches a host that only starts this way.";
    }
    if (entry instanceof URL) return this.#addText(entry.href);
    if (typeof entry === "string") return this.#addText(entry);
    if (typeof entry === "function") return "Pass a function alone, not in a list.";
    return 'Use "*", origins such as "https://app.example.com", RegExps or a function.';
  }

  has(origin: string): boolean {
    if (this.#exact.has(origin)) return true;
    if (this.#extensions.size > 0 && this.#extensions.has(EXTENSION.exec(origin)?.[1] ?? ""))
      return true;
    const parts = parseOrigin(origin);
    if (!parts) return false;
    return this.#matchesPattern(parts) || this.regExps.some((each) => each.test(origin));
  }

  /** Says how the origin differs from an entry that it nearly matches. */
  nearMiss(origin: string): string | undefined {
    const parts = parseOrigin(origin);
    if (!parts) return undefined;
    const hosts = [withoutWww(parts.host), ...wildcardsOver(parts.host), `*.${parts.host}`];
    const entry = hosts.map((host) => this.#byHost.get(host)).find(Boolean);
    if (entry === undefined) return undefined;
    const [, scheme, host = "", port = ""] = ENTRY.exec(entry) as RegExpExecArray;
    const differences = [
      scheme !== parts.scheme && "the scheme differs",
      port !== parts.port && port !== "*" && "the port differs",
      host !== parts.host && !host.startsWith("*") && 'the "www." differs',
      host === `*.${parts.host}` && "it covers only subdomains",
    ];
    return `"${entry}" is listed, but ${differences.filter(Boolean).join(" and ")}.`;
  }

  #matchesPattern({ scheme, host, port }: Origin): boolean {
    const over = wildcardsOver(host);
    const label = host.slice(0, host.indexOf("."));
    return [port, "*"].some(
      (each) =>
        [host, ...over].some((name) => this.#patterns.has(format(scheme, name, each))) ||
        this.#labels.get(format(scheme, over[0] ?? "", each))?.some((test) => test(label)),
    );
  }

  #addText(text: string): string | undefined {
    const lower = text.toLowerCase();
    const opaque = text === "null" ? text : /^(file:\/\/|app:\/\/\.)\/?$/.exec(lower)?.[1];
    const extensions = ANY_EXTENSION.exec(lower)?.[1];
    if (opaque) this.#exact.add(opaque);
    if (extensions) this.#extensions.add(extensions);
    if (opaque || extensions) return undefined;

    if (text === "*") return 'Use "*" alone, or remove it from the list.';
    if (/^["'[]|["']$/.test(text))
      return "Remove the quotes and brackets; separate origins with commas.";
    if (RANGE.test(text)) return NO_RANGES;
    if (!text.includes("://")) return adviceOnScheme(text);
    const [, typedScheme, typedHost = "", typedPort = "", rest] = ENTRY.exec(text) ?? [];
    if (rest && rest !== "/") return `An origin has no path. Use "${text.slice(0, -rest.length)}".`;

    const [, label, base = typedHost] = /^([\w*-]*\*[\w-]*)\.(.*)$/.exec(typedHost) ?? [];
    if (base.includes("*")) return WILDCARDS;
    const parts = typedScheme && normalise(typedScheme, base, typedPort === "*" ? "" : typedPort);
    if (!parts) return GRAMMAR;
    const topLevel = !/\.[^.]/.test(parts.host) && parts.host !== "localhost";
    if (label === "*" && topLevel) {
      const example = format(parts.scheme, `*.example.${parts.host}`, typedPort);
      return `A wildcard must not cover a whole top-level domain. Name yours, as in "${example}".`;
    }
    if (label && label !== "*" && (topLevel || /^[\d.]+$/.test(parts.host))) return WILDCARDS;

    const host = label ? `*.${parts.host}` : parts.host;
    const entry = format(parts.scheme, host, typedPort === "*" ? "*" : parts.port);
    if (label) this.wildcards.push([text, parts.host]);
    if (label && label !== "*") {
      this.#labels.set(entry, [...(this.#labels.get(entry) ?? []), wildcard(label.toLowerCase())]);
    } else {
      (entry.includes("*") ? this.#patterns : this.#exact).add(entry);
      this.#byHost.set(withoutWww(host), entry);
    }
    return undefined;
  }
}

const GRAMMAR = 'Use a scheme, a host and an optional port, as in "http://localhost:3000".';

const WILDCARDS =
  'A wildcard stands for whole subdomains, as in "https://*.example.com", or for part of the first label, as in "https://pr-*.example.com". Otherwise use a RegExp.';

const ANY_EXTENSION = /^((?:moz|chrome|safari|safari-web)-extension):\/\/\*\/?$/;
/** Safari writes an extension's ID in upper case. */
const EXTENSION = /^([a-z-]{1,20}):\/\/[A-Za-z0-9][A-Za-z0-9.-]{0,127}$/;

const ENTRY = /^([a-z][a-z0-9+.-]*):\/\/(\[[^\]]*\]|[^:/?#@\\]*)(?::(\d+|\*))?([/?#].*)?$/i;

/** A server on the developer's own machine or network seldom has a certificate. */
const LOCAL_HOST = /^(?:(?:.*\.)?localhost|.*\.(?:test|local)|[\d.]+|\[.*\])$/i;

/** Such as `http://192.168.0.0/16`. */
const RANGE = /^(?:https?:\/\/)?\d+(?:\.\d+){3}(?::[\d*]+)?\/\d\d?(?::[\d*]+)?$/i;

const NO_RANGES = String.raw`Address ranges are not read. Use a RegExp, as in /^http:\/\/192\.168\.\d+\.\d+(?::\d+)?$/`;

/** For an entry with no `://`. An entry is suggested only if it would be accepted. */
function adviceOnScheme(text: string): string {
  const authority = text.replace(/^(?:https?\b[:/]+|\/\/)|(?<=[^:/])\/(?!\/).*/gi, "");
  const host = authority.replace(/:(?:\d+|\*)$/, "");
  const isLocal = LOCAL_HOST.test(host);
  const entry = `${isLocal && !/^https\b/i.test(text) ? "http" : "https"}://${authority}`;
  const isValid = (isLocal || host.includes(".")) && new OriginList().add(entry) === undefined;
  return isValid ? `Add the scheme, as in "${entry}".` : GRAMMAR;
}

/** The origin as a browser would send it: lower case, punycode, and no default port. */
function normalise(scheme: string, host: string, port: string): Origin | undefined {
  const text = format(scheme, host, port);
  if (!URL.canParse(text)) return undefined;
  const url = new URL(text);
  return parseOrigin(`${url.protocol}//${url.host}`.toLowerCase());
}

function format(scheme: string, host: string, port: string): string {
  return port === "" ? `${scheme}://${host}` : `${scheme}://${host}:${port}`;
}

/** For `a.b.com`: `*.b.com` and `*.com`. */
function wildcardsOver(host: string): string[] {
  return Array.from(host.matchAll(/\./g), ({ index }) => `*${host.slice(index)}`);
}

function withoutWww(host: string): string {
  return host.replace(/^www\./, "");
}

/** Whether every alternative of a RegExp ends in `$`, or in a group whose alternatives all do. */
function isAnchoredAtEnd(pattern: string): boolean {
  const innermostGroup = /\((\?<?!)?([^()]*)\)/;
  // Escapes and classes become a plain letter. Then each group becomes "$" or a letter too.
  let text = `(${pattern.replace(/\\.|\[(?:\\.|[^\]\\])*\]/gs, "x")})`;
  while (innermostGroup.test(text)) {
    text = text.replace(innermostGroup, (_group, negated, choices: string) =>
      !negated && choices.split("|").every((each) => each.endsWith("$")) ? "$" : "x",
    );
  }
  return text === "$";
}
