// Finds the sections that hold every word as it was typed. MkDocs's own search reads the "-" of a
// flag and the ":" of a time as operators, and needs a web server.

const searchBox = document.getElementById("mkdocs-search-query");
// A flag, its keyword and its key are one word.
const folded = (text) => text.toLowerCase().replaceAll("_", "-");

function startSearch(entries) {
  const pages = Object.fromEntries(entries.map((entry) => [entry.location, entry.title]));
  const plain = (html) => new DOMParser().parseFromString(html, "text/html").body.textContent;
  const sections = entries.filter((x) => x.location.includes("#")).map((x) => ({ ...x, title: plain(x.title) }));
  const results = document.getElementById("mkdocs-search-results");
  const element = (tag, properties, ...children) => {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  };

  function search() {
    const typed = folded(searchBox.value).split(/\s+/).filter(Boolean);
    const words = typed.map((word) => word.replace(/^["`-]+|^mqrlr\.|\(.*|["`?,]+$/g, "") || word);
    const count = (text, word) => text.split(word).length - 1;
    const found = sections.flatMap((section) => {
      const [title, text] = [folded(section.title), folded(section.text)];
      if (!words.length || !words.every((word) => title.includes(word) || text.includes(word))) return [];
      // A word counts most as it was typed, so that a flag goes before the names that hold it.
      const weights = words.map((word, at) => 5 * count(title, typed[at]) + count(title, word) + 4 * Math.sqrt(count(text, typed[at])));
      const start = Math.max(text.indexOf(text.includes(typed[0]) ? typed[0] : words[0]) - 80, 0);
      return [{ section, start, weight: weights.reduce((sum, x) => sum + x) }];
    });
    const articles = found.sort((a, b) => b.weight - a.weight).map(({ section, start }) => {
      const page = pages[section.location.split("#")[0]];
      const link = element("a", { href: `${base_url}/${section.location}` }, page === section.title ? page : `${page}: ${section.title}`);
      return element("article", {}, element("h3", {}, link), element("p", {}, `${start ? "…" : ""}${section.text.slice(start, start + 260)}…`));
    });
    results.replaceChildren(...(articles.length || !words.length ? articles : [element("p", {}, results.dataset.noResultsText)]));
  }

  searchBox.value = new URLSearchParams(location.search).get("q") ?? searchBox.value;
  searchBox.addEventListener("input", search);
  search();
}

if (searchBox) document.head.append(Object.assign(document.createElement("script"), { src: `${base_url}/search/index.js` }));
