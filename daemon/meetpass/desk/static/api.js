// Requests to the daemon. Addresses are relative, so the pages also work under a proxy's prefix.

/** The daemon answered, and said no. */
export class Refusal extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

export function get(route, query = {}) {
  return request(`desk/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(10000) });
}

export async function post(route, body, token) {
  const headers = { "Content-Type": "application/json" };
  // Without a token, the header is left to the browser, which may need it to log in to a proxy.
  if (token) headers.Authorization = `Bearer ${asBytes(token)}`;
  const signal = AbortSignal.timeout(60000);
  try {
    return await request(`desk/${route}`, { method: "POST", headers, body: JSON.stringify(body), signal });
  } catch (error) {
    if (error instanceof Refusal) throw error;
    throw new Error("The daemon did not answer, so this may or may not have reached it.");
  }
}

// A header holds bytes, and the daemon reads them as UTF-8.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

async function request(address, options) {
  const response = await fetch(address, options);
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.reason ?? `The daemon answered with status ${response.status}.`);
}
