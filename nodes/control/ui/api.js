// The token, or a pass that buys it, comes in the address's fragment. It is then kept for this tab only.
const [, kind, given] = location.hash.match(/^#(token|pass)=([\w-]+)$/) ?? [];
if (given) history.replaceState(null, "", location.pathname);
if (kind === "token") sessionStorage.setItem("token", given);
if (kind === "pass") {
  const response = await fetch(`/ui/pass?pass=${given}`, { method: "POST" });
  if (response.ok) sessionStorage.setItem("token", (await response.json()).token);
}

async function request(route, options) {
  const token = sessionStorage.getItem("token");
  if (!token)
    throw new Error("This page has no access token. Open it with `kith ui`, or by the address that was printed.");
  let response;
  try {
    response = await fetch(`/v1/${route}`, { ...options, headers: { Authorization: `Bearer ${token}` } });
  } catch {
    throw new Error("The daemon does not answer. Start it again, and this page will come back by itself.");
  }
  if (response.status === 401) throw new Error("The access token has changed. Open the page again with `kith ui`.");
  if (!response.ok) throw new Error((await response.json()).message);
  return response;
}

export const get = async (route, query = {}) => (await request(`${route}?${new URLSearchParams(query)}`)).json();
export const post = async (route, body = {}) =>
  (await request(route, { method: "POST", body: JSON.stringify(body) })).json();
