// The forms follow the API's description, so a new option needs nothing here.
import { get } from "./api.js";
import { inPageWords, labelOf } from "./messages.js";
import { field, h } from "./ui.js";
import { sentence } from "./words.js";

export const values = (node) => Object.fromEntries(Array.from(node.querySelectorAll("[name]:not([type=file])"), (input) => [input.name, input.value.trim()]));

export async function formFields() {
  const { paths, components } = await get("/openapi.json");
  const fields = (at) => Object.entries(paths[`/api/v1${at}`].post.requestBody.content["multipart/form-data"].schema.properties);
  const isSetting = ([name]) => name in components.schemas.CohortSettings.properties;
  const isReading = (each) => !isSetting(each) && each[0] !== "cohort" && each[1].format !== "binary";
  return {
    settings: fields("/cohorts/{cohort}/sales").filter(isSetting),
    terms: fields("/cohorts/{cohort}/plan").filter(isSetting),
    options: fields("/inspect").filter(isReading),
    stockOptions: fields("/cohorts/{cohort}/inspect-stock").filter(isReading),
  };
}

export function described([name, schema], value = "") {
  const choices = schema.enum ?? (schema.type === "boolean" && ["true", "false"]);
  const input = choices ? h("select", { name }, ["", ...choices].map((choice) => h("option", choice))) : h("input", { name });
  input.value = value;
  return field(labelOf(name), input, sentence(inPageWords((schema.description ?? "").replace(/^--\S+ /, ""))));
}
