// Escapes a client's text for the log, so that it cannot forge a line or a field.

import { escapeControls } from "../../diagnostics/show.js";

/** Stands for a value that the request or the response does not have. */
export const NONE = "-";

const ESCAPES: Record<string, string> = {
  '"': '\\"',
  "\\": "\\\\",
  "\b": "\\b",
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  "\v": "\\v",
};

/** A client's text, escaped as Apache does, so that it cannot end its quotes or its line. */
export function text(value: string | undefined): string {
  if (!value) return NONE;
  return value.replace(/[^ !#-[\]-~]/g, (char) => ESCAPES[char] ?? escapeControls(char));
}

/** For a field without quotes, where a space or a bracket would begin the next field. */
export function word(value: string | undefined): string {
  return text(value).replace(/[ [\]]/g, (char) => `\\x${char.charCodeAt(0).toString(16)}`);
}
