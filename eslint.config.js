import js from "@eslint/js";
import globals from "globals";

// Written before there was a linter. Take a file off this list when it is rewritten.
const OLDER = [
  "gateway/phone/{gateway,main,service-worker}.js",
  "gateway/phone/browser/{installation,memory,only-tab,wake-lock}.js",
  "gateway/phone/link/{flight,pairing,spool,uplink}.js",
  "gateway/phone/screen/{home,notices,pairing,words}.js",
  "gateway/phone/sensors/{bluetooth,chunker,heart-rate,motion,polar,sensor,sensor-clock}.js",
  "services/ward/{api,dom,time,user,words}.js",
  "services/ward/charts/{lanes,plot,samples,trend,waveforms}.js",
  "services/ward/live/{clock,connection,ward}.js",
  "services/ward/pages/account/page.js",
  "services/ward/pages/{alerts,night,sign-in}.js",
  "services/ward/pages/alert/{evidence,page}.js",
  "services/ward/pages/patient/{activity,alerts,limits,live,nights,page,record,trends,uploads}.js",
  "services/ward/pages/patient/{shirt,shirt-output,shirt-stretches}.js",
  "services/ward/pages/setup/{audit,deliveries,devices,gateways,page,pairing,patients,teams,tokens,users,webhooks}.js",
  "services/ward/pages/ward/{order,page,sparklines,tile}.js",
  "services/ward/parts/{alerts,controls,dialog,download,equipment,form,silences,table,toast,vitals}.js",
  "services/ward/shell/{frame,sound,status,title}.js",
  "tests/browser/phone/radio.js",
];

export default [
  { ignores: [".*/", "build/", "services/ward/vendor/", ...OLDER] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
];
