// Fetches this page again every two seconds. The bridge renders all of it.

/** Changes only what differs, so that focus, selection and scrolling stay where they are. */
function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (!shown.cloneNode().isEqualNode(fresh.cloneNode())) return shown.replaceWith(fresh);
  const [old, wanted] = [[...shown.childNodes], [...fresh.childNodes]];
  old.forEach((child, at) => (wanted[at] ? patch(child, wanted[at]) : child.remove()));
  shown.append(...wanted.slice(old.length));
}

const [live, lost, seen] = ["live", "lost", "seen"].map((id) => document.getElementById(id));
document.getElementById("updates").hidden = false;
let answered = new Date();

async function refresh() {
  if (live.checked && !document.hidden) {
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(5000) });
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      if (!page.getElementById("lost")) throw new Error("a proxy answered in the bridge's place");
      patch(document.querySelector("main"), page.querySelector("main"));
      answered = new Date();
      lost.hidden = true;
    } catch {
      if (lost.hidden) seen.textContent = answered.toLocaleString();
      lost.hidden = false;
    }
  }
  setTimeout(refresh, 2000);
}
setTimeout(refresh, 2000);
